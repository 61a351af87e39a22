cc = meson.get_compiler('c')
cython = find_program(meson.get_compiler('cython').cmd_array())

# Every .pyx in this folder is a kernel. Touch this file after adding one.
kernels = run_command(
  py, '-c', 'import pathlib, sys; print(*sorted(p.stem for p in pathlib.Path(sys.argv[1]).glob("*.pyx")))',
  meson.current_source_dir(),
  check: true,
).stdout().split()

cython_args = [
  '-3',
  '-Xboundscheck=' + (get_option('boundscheck') ? 'True' : 'False'),
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xinitializedcheck=False',
  '-Xauto_pickle=False',
  '--shared=fastsae._core._shared',
]
# Neither flag changes a result: they only let loops with square roots and selections vectorise.
c_args = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math')
# Many Intel processors decode a loop afresh each time round if one of its jumps crosses a 32-byte boundary.
if host_machine.cpu_family() == 'x86_64'
  c_args += cc.get_supported_arguments('-Wa,-mbranches-within-32B-boundaries')
endif

# Cython's memoryview machinery is compiled once, here, and not into each kernel.
shared = custom_target(output: '_shared.c', command: [cython, '-3', '--generate-shared=@OUTPUT@'])
py.extension_module('_shared', shared, install: true, subdir: 'fastsae/_core', limited_api: '3.11')

foreach kernel : kernels
  py.extension_module(
    kernel, kernel + '.pyx',
    cython_args: cython_args, c_args: c_args,
    install: true, subdir: 'fastsae/_core', limited_api: '3.11',
  )
  py.install_sources(kernel + '.pyi', subdir: 'fastsae/_core')
endforeach
py.install_sources('__init__.py', subdir: 'fastsae/_core')

if host_machine.cpu_family() == 'x86_64' and not get_option('boundscheck')
  subdir('avx2')
endif
