# The kernels that gain from wider vectors, built a second time. _core/__init__.py picks them after a CPU check.
wide_args = cc.get_argument_syntax() == 'msvc' ? ['/arch:AVX2'] : ['-mavx2', '-mfma', '-ffp-contract=fast']
foreach kernel : ['fay_herriot', 'fay_herriot_predict', 'ipf', 'rao_yu_prediction', 'rao_yu_scoring']
  py.extension_module(
    kernel, '..' / kernel + '.pyx',
    cython_args: cython_args, c_args: c_args + wide_args,
    install: true, subdir: 'fastsae/_core/avx2', limited_api: '3.11',
  )
endforeach
py.install_sources('__init__.py', subdir: 'fastsae/_core/avx2')
