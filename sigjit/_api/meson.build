sources = [
  '__init__.py',
  'batches.py',
  'checks.py',
  'config.py',
  'entry.pyi',
  'log_algebra.py',
  'methods.py',
  'paths.py',
  'plain_rows.pyi',
  'preparing.py',
  'results.py',
  'rotations.py',
  'scanning.pyi',
  'signature_algebra.py',
  'windows.py',
]
py.install_sources(sources, subdir: 'sigjit/_api')
foreach source : sources
  copies += fs.copyfile(source)
endforeach

modules = [
  'entry',
  'plain_rows',
  'scanning',
]
foreach module : modules
  py.extension_module(
    module,
    module + '.pyx',
    cython_args: cython_arguments,
    dependencies: numpy,
    install: true,
    subdir: 'sigjit/_api',
  )
endforeach
