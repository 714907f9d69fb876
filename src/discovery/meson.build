sources += files(
  'channel.cpp',
  'dns_source.cpp',
  'hosts_file.cpp',
  'resolver.cpp',
  'search.cpp',
  'search_list.cpp',
  'source.cpp',
  'static_source.cpp',
)
