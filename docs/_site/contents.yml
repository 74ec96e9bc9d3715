# The sidebar of the site. Every page must stand here, or the build fails.
Start here:
  - install
  - tutorial
  - notebooks/first_plate
  - notebooks/cad_part
  - notebooks/fit_to_measurements
  - Gallery <examples/index>
  - from_finite_elements
  - other_tools
Geometry:
  - geometry
  - solids
  - cad
  - files
Models:
  - equations
  - materials
  - data
  - nonlinear
  - mechanics
  - flow
  - coupling
  - axisymmetry
  - waves
Solving:
  - tolerance
  - goals
  - time
  - eigenvalues
  - kernels
  - mpi
  - troubleshooting
Results:
  - results
  - paraview
  - saving
Regression:
  - regression
Reference:
  - reference
  - api
  - accuracy
  - performance
How it works:
  - method/overview
  - method/solids
  - method/corners
  - method/kernels
  - method/estimate
  - method/goals
  - method/coupling
  - method/time
  - method/eigenvalues
  - method/geometry
  - method/linear_solvers
  - method/regression
  - method/paper
  - method/file_format
  - development
