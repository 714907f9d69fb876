sources += files(
  'encoder.cpp',
  'negotiation.cpp',
  'scheduler.cpp',
)
