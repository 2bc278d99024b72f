// A chamber with a round pillar and a lid.   gmsh -2 pillar.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.7, 0.45, 0, 0.2};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
lid() = Curve In BoundingBox{-0.01, 0.99, -0.01, 2.01, 1.01, 0.01};
pillar() = Curve In BoundingBox{0.4, 0.2, -0.01, 1, 0.7, 0.01};
Physical Curve("lid") = {lid()};
Physical Curve("pillar") = {pillar()};
Physical Surface("fluid") = {3};
MeshSize{:} = 0.1;
MeshSize{PointsOf{Curve{pillar()};}} = 0.05;
