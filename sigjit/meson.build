# Every tier must round alike, so the compiler may fuse no multiply-add that the source does not.
compiler = meson.get_compiler('c')
cpu = host_machine.cpu_family()
msvc = compiler.get_argument_syntax() == 'msvc'
strict = compiler.get_supported_arguments('-ffp-contract=off')
strict += cpu == 'x86' and not msvc ? ['-msse2', '-mfpmath=sse'] : []

foreach folder : ['_base', '_runtime', '_call', '_stream', '_api', 'jax']
  subdir(folder)
endforeach
