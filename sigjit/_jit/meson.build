sources = [
  '__init__.py',
  'compiler.py',
  'disk_cache.py',
  'ir.py',
  'llvm.py',
  'programs.py',
  'sectioned.py',
  'straight_line.py',
  'target.py',
  'tiled.py',
  'transposes.py',
  'weak.py',
]
py.install_sources(sources, subdir: 'sigjit/_jit')
foreach source : sources
  copies += fs.copyfile(source)
endforeach
