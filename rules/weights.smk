# The weight maps, one job for each scale, from one of three backends.


rule design:
    """Filters, responses, and the channels that each scale can use."""
    input:
        after=after_changes_to(plan.recipe),
    output:
        design=plan.cache("design.npz"),
    log:
        plan.log("weights/design"),
    conda:
        ENVIRONMENT
    resources:
        **resources_for("design"),
    params:
        **step("design.design", {"recipe": plan.recipe}),
    shell:
        RUN_STEP


if settings.weights.backend == "native":

    rule weights:
        """Solve for the weights of one scale."""
        input:
            design=plan.cache("design.npz"),
            total=plan.cache("channel_maps.npz"),
        output:
            weights=plan.result("weights/scale_{n}.npz"),
            discarded=plan.cache("discarded/scale_{n}.npz"),
        log:
            plan.log("weights/scale_{n}"),
        group:
            "weights"
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **resources_for("native_weights"),
        params:
            **step("native_weights.solve", lambda w: {"scale": int(w.n), "channels": plan.channels}),
        shell:
            RUN_STEP

else:
    PYILC_RUNS = [plan.cache(f"pyilc/{p}") for p in plan.preserved if settings.weights.path]

    rule pyilc:
        """Run the user's pyilc for one preserved component."""
        input:
            design=plan.cache("design.npz"),
            total=plan.cache("channel_maps.npz"),
        output:
            folder=directory(plan.cache("pyilc/{p}")),
        log:
            plan.log("weights/pyilc_{p}"),
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **resources_for("pyilc"),
        params:
            **step(
                "pyilc_weights.run",
                lambda w: {
                    "recipe": plan.recipe,
                    "name": w.p,
                    "clone": settings.weights.path,
                    "python": settings.weights.python,
                },
                reads=lambda w: sorted(Path(settings.weights.path).glob("pyilc/*.py")),
            ),
        shell:
            RUN_STEP

    rule weights:
        """Read, check and band-limit the weights that pyilc saved for one scale."""
        input:
            design=plan.cache("design.npz"),
            after=lambda w: PYILC_RUNS or as_inputs(plan.pyilc_files(int(w.n))),
        output:
            weights=plan.result("weights/scale_{n}.npz"),
            discarded=plan.cache("discarded/scale_{n}.npz"),
        log:
            plan.log("weights/scale_{n}"),
        group:
            "weights"
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **resources_for("read_weights"),
        params:
            **step(
                "pyilc_weights.read",
                lambda w: {
                    "recipe": plan.recipe,
                    "scale": int(w.n),
                    "directories": PYILC_RUNS or [settings.weights.directory],
                    "prefix": settings.weights.prefix,
                    "suffix": settings.weights.suffix,
                },
                reads=lambda w: plan.pyilc_files(int(w.n)),
            ),
        shell:
            RUN_STEP
