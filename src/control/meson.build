sources += files(
  'added_backends.cpp',
  'controller.cpp',
)
