"""The code and the docs keep to what the docs say of them."""

import re
import subprocess

from support import PROJECT


def dependencies_of(crate):
    command = ["cargo", "tree", "--locked", "--offline", "--package", crate, "--edges", "normal", "--prefix", "none"]
    tree = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, check=True).stdout
    return {line.split()[0] for line in tree.splitlines()}


def test_no_member_crate_is_built_with_a_device_and_the_engine_with_no_reader_of_files():
    devices = {"wgpu", "winit", "cpal", "tokio", "labstream", "labstream-net", "serialport"}
    assert devices <= dependencies_of("thetaloop")
    for crate in ["signal", "engine", "formats", "stats"]:
        assert not devices & dependencies_of(f"thetaloop-{crate}"), crate
    assert "thetaloop-formats" not in dependencies_of("thetaloop-engine")


def test_a_module_of_the_program_uses_only_those_above_it_on_the_architecture_page():
    """Cargo holds the crates apart. This does the same for the folders of src/."""
    order = re.findall(r"^\| `src/(\w+)", (PROJECT / "docs/architecture.md").read_text(), re.MULTILINE)
    edges = set()
    for path in (PROJECT / "src").glob("*/**/*.rs"):
        relative = path.relative_to(PROJECT / "src")
        if "test" not in str(relative):
            code = re.split(r"#\[cfg\(test\)]\nmod \w+ \{", path.read_text())[0]
            edges |= {(relative.parts[0], used) for used in re.findall(r"\bcrate::(\w+)", code)}
    assert ("runner", "live") in edges
    assert not [(module, used) for module, used in edges if order.index(used) > order.index(module)]


def test_only_the_command_line_knows_clap():
    users = [path for path in (PROJECT / "src").rglob("*.rs") if re.search(r"\bclap::", path.read_text())]
    assert {path.relative_to(PROJECT / "src").parts[0] for path in users} == {"cli"}


def test_every_source_file_that_a_recipe_names_exists():
    for page in ["CONTRIBUTING.md", "docs/architecture.md"]:
        paths = re.findall(r"`((?:src|crates|tests|docs)/[\w/.]+)`", (PROJECT / page).read_text())
        assert paths, page
        assert not [path for path in paths if not (PROJECT / path).exists()], page


def test_every_link_in_the_docs_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]

    for page in [*PROJECT.glob("*.md"), *PROJECT.glob("docs/**/*.md"), *PROJECT.glob("hardware/*.md")]:
        for file, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}#{anchor}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"
