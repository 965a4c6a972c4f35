"""The second stage where decisions jump from vertex to vertex. It works on each row's menu of rival vertices."""
