sources += files(
  'controller.cpp',
)
