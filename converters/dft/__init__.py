"""The lowering of dynamic fault trees."""
