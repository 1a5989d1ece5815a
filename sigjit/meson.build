sources = ['__init__.py', 'jax.py', 'py.typed', 'tensor.py', 'torch.py']
py.install_sources(sources, subdir: 'sigjit')
foreach source : sources
  copies += fs.copyfile(source)
endforeach

foreach layer : ['_algebra', '_program', '_jit', '_runtime', '_plan', '_api', '_adapters', 'dask', 'sklearn']
  subdir(layer)
endforeach
