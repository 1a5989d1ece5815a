sources = ['__init__.py', 'adjoint.py', 'function_data.py', 'patterns.py', 'schedule.py', 'table.py', 'tangent.py', 'tiling.py', 'word_tiling.py']
py.install_sources(sources, subdir: 'sigjit/_program')
foreach source : sources
  copies += fs.copyfile(source)
endforeach
subdir('builders')
