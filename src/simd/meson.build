# The micro-kernels, compiled once per instruction set and precision. None of these flags changes
# the process's floating-point mode or ties the build to this machine.
simd_args = ['-fno-math-errno', '-fno-trapping-math', '-ffp-contract=fast']

# clang-cl takes the other compilers' flags behind a prefix.
prefix = cc.get_argument_syntax() == 'msvc' ? '/clang:' : ''

# GCC on Windows does not align the stack beyond 16 bytes, yet spills AVX registers with aligned
# moves. The assembler can make those unaligned; if it is too old for that, AVX is left out.
spills = []
if host_machine.system() in ['windows', 'cygwin'] and cc.get_id() == 'gcc'
  spills = ['-Wa,-muse-unaligned-vector-move']
endif

instruction_sets = {'baseline': []}
has_avx = host_machine.cpu_family() == 'x86_64' and cc.has_multi_arguments(spills)
if has_avx
  instruction_sets += {
    'avx2': spills + ['-mavx2', '-mfma'],
    'avx512': spills + ['-mavx512f', '-mavx512dq', '-mfma', '-mprefer-vector-width=512'],
  }
endif

tables = []
foreach name, flags : instruction_sets
  arguments = []
  foreach flag : simd_args + flags
    arguments += prefix + flag
  endforeach
  foreach precision, single : {'double': 0, 'float': 1}
    tables += static_library(
      f'@name@_@precision@',
      'table.c',
      c_args: arguments + [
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
  compile_args: has_avx ? ['-DRPC_AVX'] : [],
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
