# Only scripts/fuzz has the compiler and the flags to link this into a program.
fuzz_targets = static_library('fuzz_targets', 'targets.cpp', 'http2_targets.cpp', 'libfuzzer.cpp', dependencies: evenkeel)
if compiler.get_id() == 'clang'
  executable('fuzz', link_whole: fuzz_targets, dependencies: evenkeel, link_args: '-fsanitize=fuzzer', build_by_default: false)
endif
