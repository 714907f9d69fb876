sources += files(
  'probe.cpp',
  'prober.cpp',
)
