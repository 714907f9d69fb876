# A module uses only those before it.
modules = [
  'base',
  'tls',
  'config', 'event',
  'access', 'auth', 'compress',
  'health', 'route',
  'balance',
  'net',
  'http',
  'discovery',
  'upstream',
  'proxy', 'probe',
  'notify', 'watchdog',
  'checker',
  'state',
  'handover', 'store', 'cluster', 'acme',
  'control',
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
  brotli, cares, cli11, crypt, fmt, http1, json, libcap, libdeflate, libevent, nats, nghttp2, openssl, prometheus, re2,
  spdlog, sqlite, systemd, threads, toml, zlib, zstd,
]
version = configure_file(
  output: 'version.h',
  configuration: {'EVENKEEL_VERSION': '"@0@"'.format(meson.project_version())},
)
configure_file(
  output: 'optional_libraries.h',
  configuration: {'EVENKEEL_POSTGRES': libpq.found().to_int(), 'EVENKEEL_MYSQL': mariadb.found().to_int()},
)
optional_headers = [libpq.partial_dependency(compile_args: true), mariadb.partial_dependency(compile_args: true)]
dashboard = configuration_data()
foreach name : ['index.html', 'dashboard.css', 'dashboard.js', 'view.js', 'backends.js', 'panels.js', 'icon.svg']
  dashboard.set(name.underscorify(), import('fs').read('admin/dashboard' / name))
endforeach
configure_file(input: 'admin/dashboard/files.h.in', output: 'dashboard_files.h', configuration: dashboard)
precompiled = get_option('b_sanitize') == 'none' ? [] : meson.current_source_dir() / 'base/precompiled.h'
evenkeel = declare_dependency(
  link_with: static_library(
    'evenkeel',
    sources,
    cpp_pch: precompiled,
    include_directories: headers,
    dependencies: libraries + optional_headers,
  ),
  include_directories: headers,
  dependencies: libraries,
)
