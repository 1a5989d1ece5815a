sources = ['__init__.py', '_samples.py', 'jax.py', 'py.typed', 'sklearn.py', 'tensor.py', 'torch.py']
py.install_sources(sources, subdir: 'sigjit')
foreach source : sources
  copies += fs.copyfile(source)
endforeach

foreach layer : ['_algebra', '_program', '_jit', '_runtime', '_plan', '_api', '_adapters', 'dask']
  subdir(layer)
endforeach
