sources += files(
  'diagnosis.cpp',
  'examiner.cpp',
  'kill_switch.cpp',
)
