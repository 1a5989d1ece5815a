sources = [
  '__init__.py',
  'batch.py',
  'calls.py',
  'costs.py',
  'drivers.py',
  'generated.py',
  'lie.py',
  'limits.py',
  'pieces.py',
  'planner.py',
  'prepared.py',
  'pruned.py',
  'rows.py',
  'sweeps.py',
  'system.py',
  'threads.py',
]
py.install_sources(sources, subdir: 'sigjit/_plan')
foreach source : sources
  copies += fs.copyfile(source)
endforeach
