simulation = executable(
  'simulation',
  files('../unit/main.cpp', 'scenarios_test.cpp', 'world.cpp'),
  dependencies: evenkeel,
)
test('simulation', simulation, timeout: 600)
