"""`distlav compile` leaves nothing for a later run."""

from distlav.core.kernels import all_kernels


def test_every_kernel_has_a_build_afterwards(distlav):
    done = distlav("compile")
    assert (done.code, done.out.partition(".")[0]) == (0, "The kernels are ready")
    kernels = all_kernels()
    assert len(kernels) > 100
    assert [kernel.__name__ for kernel in kernels if not kernel.builds()] == []
