sources = ['__init__.py', '_chunks.py', '_gram.py', '_graphs.py', '_whole_paths.py']
py.install_sources(sources, subdir: 'sigjit/dask')
foreach source : sources
  copies += fs.copyfile(source)
endforeach
