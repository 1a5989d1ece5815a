py.extension_module('running', 'running.pyx', c_args: strict, kwargs: extension, subdir: 'sigjit/_stream')
