# A module uses only those before it.
modules = [
  'base',
  'tls',
  'config', 'event',
  'health', 'route',
  'net', 'dns',
  'http',
  'upstream',
  'proxy', 'probe',
  'monitor', 'watchdog',
  'handover',
  'admin',
  'server',
  'cli',
]

sources = []
foreach module : modules
  subdir(module)
endforeach

headers = include_directories('../include')
libraries = [
  cares, cli11, fmt, http1, json, libcap, libevent, nghttp2, openssl, prometheus, re2,
  spdlog, systemd, threads, toml,
]
version = configure_file(
  output: 'version.h',
  configuration: {'EVENKEEL_VERSION': '"@0@"'.format(meson.project_version())},
)
evenkeel = declare_dependency(
  link_with: static_library('evenkeel', sources, include_directories: headers, dependencies: libraries),
  include_directories: headers,
  dependencies: libraries,
)
