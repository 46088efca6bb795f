# The micro-kernels, compiled once per instruction set and precision. None of these flags changes
# the process's floating-point mode or ties the build to this machine.
simd_args = ['-fno-math-errno', '-fno-trapping-math', '-ffp-contract=fast']

instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mfma', '-mprefer-vector-width=512'],
  }
endif

tables = []
foreach name, flags : instruction_sets
  foreach precision, single : {'double': 0, 'float': 1}
    tables += static_library(
      f'@name@_@precision@',
      'table.c',
      c_args: simd_args + flags + [
        f'-DRPC_TABLE=rpc_@name@_@precision@',
        f'-DRPC_NAME="@name@"',
        f'-DRPC_SINGLE=@single@',
      ],
      gnu_symbol_visibility: 'hidden',
    )
  endforeach
endforeach

simd = declare_dependency(
  sources: files('dispatch.c'),
  link_with: tables,
  include_directories: '.',
  dependencies: libm,
)

executable(
  'check_kernels',
  meson.project_source_root() / 'tests/native/check_kernels.c',
  dependencies: simd,
  build_by_default: false,
)
