sources = ['__init__.py', 'bch.py', 'grid.py', 'horner.py', 'logarithm.py', 'pieces.py', 'ranges.py', 'tangents.py', 'tensor.py', 'tiles.py', 'windows.py', 'word_tiles.py', 'words.py']
py.install_sources(sources, subdir: 'sigjit/_plan/solvers')
foreach source : sources
  copies += fs.copyfile(source)
endforeach
