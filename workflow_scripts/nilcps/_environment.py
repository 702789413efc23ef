"""Settings that libraries read when a process starts."""

JOB_ENVIRONMENT = {
    # Large pages, and a heap that is reused, spare the kernel most of its page faults. Other C
    # libraries ignore this.
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1:glibc.malloc.mmap_max=0:"
    "glibc.malloc.trim_threshold=0x20000000",
    # The idle threads of OpenBLAS and of CAMB would spin on the cores that other jobs need.
    "OPENBLAS_THREAD_TIMEOUT": "4",
    "OMP_WAIT_POLICY": "passive",
}
"""Unless the user has set them."""
