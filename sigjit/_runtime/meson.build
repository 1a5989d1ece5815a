always_fuses = cpu in ['aarch64', 'loongarch64', 'ppc64', 'riscv64', 's390x']
# The drivers copy a few pointers for each step, and GCC would call memmove for that.
short_copies = compiler.get_supported_arguments('-fno-tree-loop-distribute-patterns')
modules = {'arithmetic_baseline': always_fuses ? ['-DSIGJIT_FUSED'] : []}
foreach module : ['interfaces', 'reader', 'recorded', 'packing', 'ends', 'drivers', 'native', 'grid', 'jobs', 'spans']
  modules += {module: short_copies}
endforeach
if cpu in ['x86', 'x86_64']
  modules += {'arithmetic_fma': ['-DSIGJIT_FUSED'] + (msvc ? ['/arch:AVX2'] : ['-mavx2', '-mfma'])}
endif
foreach module, flags : modules
  py.extension_module(module, module + '.pyx', c_args: strict + flags, kwargs: extension, subdir: 'sigjit/_runtime')
endforeach
