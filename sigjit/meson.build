sources = ['__init__.py', 'py.typed', 'tensor.py']
py.install_sources(sources, subdir: 'sigjit')
foreach source : sources
  copies += fs.copyfile(source)
endforeach

layers = ['_algebra', '_program', '_jit', '_runtime', '_plan', '_api', '_adapters']
foreach folder : layers + ['dask', 'jax', 'signatory', 'sklearn', 'torch']
  subdir(folder)
endforeach
