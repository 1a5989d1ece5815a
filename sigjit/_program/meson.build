sources = [
  '__init__.py',
  'append.py',
  'function_data.py',
  'logarithm.py',
  'pruning.py',
  'schedule.py',
  'table.py',
  'tiles.py',
  'tiling.py',
  'transpose.py',
]
py.install_sources(sources, subdir: 'sigjit/_program')
foreach source : sources
  copies += fs.copyfile(source)
endforeach
