from koopcore.memo import Memo


def test_the_least_recently_used_result_goes_first():
    memo, computed = Memo(2), []
    for key in "abacab":
        memo.get(key, lambda key=key: computed.append(key))
    assert computed == list("abcb")


def test_results_are_kept_up_to_a_total_weight_and_the_newest_always():
    memo = Memo(5, len)
    for text in ("aa", "bb", "cc"):
        memo.get(text, text.upper)
    assert [text in memo for text in ("aa", "bb", "cc")] == [False, True, True]
    memo.get("too heavy", "too heavy".upper)
    assert "too heavy" in memo and "cc" not in memo
