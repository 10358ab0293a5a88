"""What the tests of yields share."""


def assert_holds(result, loss):
    """Within twice the 95% interval's reach, which is four standard errors."""
    low, high = result.loss_interval
    assert 2 * low - result.loss <= loss <= 2 * high - result.loss, (result.loss_interval, loss)
