foreach module : ['arrivals', 'track', 'summaries', 'feed', 'running', 'rolling']
  py.extension_module(module, module + '.pyx', c_args: strict, kwargs: extension, subdir: 'sigjit/_stream')
endforeach
