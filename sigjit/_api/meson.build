foreach module : ['products', 'signatures']
  py.extension_module(module, module + '.pyx', c_args: strict, kwargs: extension, subdir: 'sigjit/_api')
endforeach
