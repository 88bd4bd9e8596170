"""The lowering of event trees and bow-ties."""
