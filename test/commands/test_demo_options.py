def test_a_picture_that_cannot_be_saved_is_refused_before_the_run(gevo):
    assert gevo("demo", "--out", "picture.txt") == 2
    assert "ends in .png or .svg or .pdf" in gevo.err
