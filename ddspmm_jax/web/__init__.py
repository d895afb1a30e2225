"""The pages: the report that each result has, and the local editor.

Both `page/` folders hold plain ES modules, which an import map finds inside the file, so there is no build
step. Charts are drawn on canvases, and only those on the screen. `npx @biomejs/biome check` lints them, and
`pytest tests/browser` drives them in Chromium, and once in Firefox if `geckodriver` is there.
"""
