sources = [
  '__init__.py',
  'backward.pyi',
  'base.pyi',
  'compose.pyi',
  'forward.pyi',
  'interpreter.pyi',
  'jacobian.pyi',
  'joins.pyi',
  'lanes.pyi',
  'lyndon.pyi',
  'maps.pyi',
  'native.pyi',
  'rows.pyi',
  'steppers.pyi',
  'tensor.pyi',
]
py.install_sources(sources, subdir: 'sigjit/_kernels')
foreach source : sources
  copies += fs.copyfile(source)
endforeach

modules = [
  'backward',
  'base',
  'compose',
  'forward',
  'interpreter',
  'jacobian',
  'joins',
  'lanes',
  'lyndon',
  'maps',
  'native',
  'rows',
  'steppers',
  'tensor',
]
foreach module : modules
  py.extension_module(
    module,
    module + '.pyx',
    cython_args: cython_arguments,
    dependencies: numpy,
    install: true,
    subdir: 'sigjit/_kernels',
  )
endforeach
