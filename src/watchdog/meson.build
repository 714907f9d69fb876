sources += files(
  'diagnosis.cpp',
  'kill_switch.cpp',
  'watchdog.cpp',
)
