py.extension_module('small_arrays', 'small_arrays.pyx', c_args: strict, kwargs: extension, subdir: 'sigjit/_base')
