sources += files(
  'circuit.cpp',
  'hysteresis.cpp',
)
