sources += files(
  'hasher.cpp',
  'password.cpp',
  'verifier.cpp',
)
