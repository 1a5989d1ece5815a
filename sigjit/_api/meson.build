sources = [
  '__init__.py', 'arguments.py', 'bases.py', 'batches.py', 'calls.py', 'config.py', 'dispatch.pyi',
  'methods.py', 'operations.py', 'path_batch.py', 'prepared.py', 'results.py', 'rotations.py', 'small_arrays.pyi',
  'stamps.py', 'window_sets.py', 'windows.py', 'words.py',
  'streams.py', 'running.pyi',
]
py.install_sources(sources, subdir: 'sigjit/_api')
foreach source : sources
  copies += fs.copyfile(source)
endforeach

foreach module : ['dispatch', 'running', 'small_arrays']
  py.extension_module(module, module + '.pyx', kwargs: extension, subdir: 'sigjit/_api')
endforeach
