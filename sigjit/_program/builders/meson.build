sources = ['__init__.py', 'bch.py', 'chen.py', 'goursat.py', 'horner.py', 'logarithm.py', 'tensor.py']
py.install_sources(sources, subdir: 'sigjit/_program/builders')
foreach source : sources
  copies += fs.copyfile(source)
endforeach
