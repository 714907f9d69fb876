sources += files(
  'formatter.cpp',
  'journal.cpp',
  'writer.cpp',
)
