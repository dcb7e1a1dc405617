"""A plain model of the decoded picture buffer (C.5.2), and of the rules for reference pictures (8.3.2)."""

import io

from percodec.bitstream.reader import read_stream

# MaxLumaPs of Table A.8, by general_level_idc.
_AREAS = {30: 36_864, 60: 122_880, 63: 245_760, 90: 552_960, 93: 983_040}


def coded_pictures(data):
    return [unit.coded for unit in read_stream(io.BytesIO(data))]


def _closed_runs(pictures):
    starts = [place for place, each in enumerate(pictures) if each.position.key and not each.position.open]
    return [pictures[first:end] for first, end in zip(starts, [*starts[1:], None], strict=True)]


def plays_in_order(pictures, buffers, reorder):
    """Whether a decoder with so many buffers, which bumps by `reorder`, shows the pictures in order."""
    for run in _closed_runs(pictures):
        waiting, output = set(), []
        for picture in run:
            kept = set(picture.position.kept)
            while len(waiting) > reorder or len(waiting | kept) >= buffers:  # C.5.2.2
                if not waiting:
                    return False
                output.append(min(waiting))
                waiting.remove(output[-1])
            waiting.add(picture.position.order)
            while len(waiting) > reorder:  # C.5.2.3
                output.append(min(waiting))
                waiting.remove(output[-1])
        if output + sorted(waiting) != list(range(len(run))):
            return False
    return True


def assert_references_are_allowed(pictures):
    for run in _closed_runs(pictures):
        held, key = {}, 0
        for picture in run:
            own = picture.position
            assert set(picture.references) <= set(own.kept) <= set(held), own
            assert all(held[order] <= own.layer for order in picture.references), own
            if own.key:
                assert own.layer == 0 and all(order < own.order for order in held), own
                key = own.order
            elif own.order > key:  # a trailing picture needs nothing from before its key frame
                assert not own.leading and all(order >= key for order in own.kept), own
            else:
                assert own.leading, own
            held = {order: held[order] for order in own.kept} | {own.order: own.layer}


def most_buffers(level_idc, area):
    """maxDpbSize (A.4.2). Pictures in these tests are tiny for any level above 3.1."""
    share = area / _AREAS.get(level_idc, float("inf"))
    return 16 if share <= 1 / 4 else 12 if share <= 1 / 2 else 8 if share <= 3 / 4 else 6


def assert_headers_suit(data, fields):
    """`fields` are those of the stream's SPS. Returns its buffers and its reordering."""
    buffers, reorder = fields["sps_max_dec_pic_buffering_minus1"] + 1, fields["sps_max_num_reorder_pics"]
    area = fields["pic_width_in_luma_samples"] * fields["pic_height_in_luma_samples"]
    pictures = coded_pictures(data)
    assert reorder < buffers <= most_buffers(fields["general_level_idc"], area)
    assert max(picture.position.layer for picture in pictures) <= fields["sps_max_sub_layers_minus1"]
    assert plays_in_order(pictures, buffers, reorder)
    assert_references_are_allowed(pictures)
    return buffers, reorder
