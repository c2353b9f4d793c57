# Builds a blog in `out/` from the Markdown files in `posts/`.
version: 1
capabilities:
  posts: { type: dir, path: posts, access: read }
  site:  { type: dir, path: out, access: write, create: true }
plugins:
  site:
    script: site.loz
    grants: { posts: posts, out: site }
    config: { title: Kitchen notes, address: "https://blog.example/", zone: Europe/London }
