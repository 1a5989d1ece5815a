py.extension_module('dispatch', 'dispatch.pyx', c_args: strict, kwargs: extension, subdir: 'sigjit/_api')
