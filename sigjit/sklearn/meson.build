sources = ['__init__.py', '_base.py', '_kernel_features.py', '_samples.py', '_transformer.py']
py.install_sources(sources, subdir: 'sigjit/sklearn')
foreach source : sources
  copies += fs.copyfile(source)
endforeach
