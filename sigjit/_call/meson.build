foreach module : ['dispatch', 'recordings', 'replay']
  py.extension_module(module, module + '.pyx', c_args: strict, kwargs: extension, subdir: 'sigjit/_call')
endforeach
