"""The report of a pass shows why the pass got its verdict."""

from ifms_range.formats import pages


def test_backticks_become_code_and_everything_else_stays_text():
    assert pages.with_code("Set `a: <b>` & `c`, not ` <i>") == (
        "Set <code>a: &lt;b&gt;</code> &amp; <code>c</code>, not ` &lt;i&gt;"
    )
