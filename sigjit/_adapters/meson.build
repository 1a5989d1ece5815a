sources = ['__init__.py', 'adapter.py', 'requests.py']
py.install_sources(sources, subdir: 'sigjit/_adapters')
foreach source : sources
  copies += fs.copyfile(source)
endforeach
