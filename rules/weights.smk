# The weight maps, one job for each sky, field and scale, from one of four backends.


rule design:
    """Filters, responses, and the channels that each scale can use."""
    input:
        after=lambda w: after_changes_to(setup.recipes[field_of(w)]),
    output:
        design=plan.cache("design{f}.npz"),
    log:
        plan.log("weights/design{f}"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.design(costs.ilc_draws(field_of(w)))),
    params:
        **step("design.design", lambda w: {"recipe": setup.recipes[field_of(w)]}),
    shell:
        RUN_STEP


if settings.weights.backend == "native":

    rule weights:
        """Solve for the weights of one scale."""
        input:
            design=plan.cache("design{f}.npz"),
            skies=lambda w: plan.sky.for_weights(sky_of(w), field_of(w)),
        output:
            weights=plan.result("weights/{d}scale_{n}{f}.npz"),
            discarded=plan.cache("discarded/{d}scale_{n}{f}.npz"),
        log:
            plan.log("weights/{d}scale_{n}{f}"),
        group:
            "weights"
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **needs(lambda w: costs.weights(field_of(w), int(w.n))),
        params:
            **step(
                "native_weights.solve",
                lambda w: {
                    "field": field_of(w),
                    "scale": int(w.n),
                    "labels": setup.weight_labels(field_of(w)),
                    "is_data": setup.weight_sky(sky_of(w))[0] == "data",
                },
            ),
        shell:
            RUN_STEP

elif settings.weights.backend == "nilcps_output":

    rule weights:
        """Read and check the weights that an earlier run has for one scale."""
        input:
            design=plan.cache("design{f}.npz"),
            after=lambda w: as_inputs([setup.earlier_run.path(field_of(w), int(w.n))]),
        output:
            weights=plan.result("weights/{d}scale_{n}{f}.npz"),
            discarded=plan.cache("discarded/{d}scale_{n}{f}.npz"),
        log:
            plan.log("weights/{d}scale_{n}{f}"),
        group:
            "weights"
        conda:
            ENVIRONMENT
        resources:
            **needs(lambda w: costs.read_weights(field_of(w))),
        params:
            **step(
                "earlier_weights.read",
                lambda w: {
                    "earlier": setup.earlier_run,
                    "recipe": setup.recipes[field_of(w)],
                    "field": field_of(w),
                    "scale": int(w.n),
                    "labels": setup.weight_labels(field_of(w)),
                },
                reads=lambda w: [setup.earlier_run.path(field_of(w), int(w.n))],
            ),
        shell:
            RUN_STEP

else:

    rule pyilc:
        """Run the user's pyilc for one preserved component."""
        input:
            design=plan.cache("design.npz"),
            total=plan.cache("{d}channel_maps.npz"),
        output:
            folder=directory(plan.cache("{d}pyilc/{p}")),
        log:
            plan.log("weights/{d}pyilc_{p}"),
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **needs(lambda w: costs.pyilc()),
        params:
            **step(
                "pyilc_weights.run",
                lambda w: {
                    "recipe": setup.recipes["T"],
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
            runs=lambda w: plan.weights.pyilc_runs(sky_of(w)),
            after=lambda w: as_inputs(plan.pyilc_files(int(w.n))),
        output:
            weights=plan.result("weights/{d}scale_{n}{f}.npz"),
            discarded=plan.cache("discarded/{d}scale_{n}{f}.npz"),
        log:
            plan.log("weights/{d}scale_{n}{f}"),
        group:
            "weights"
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **needs(lambda w: costs.read_weights("T")),
        params:
            **step(
                "pyilc_weights.read",
                lambda w: {
                    "recipe": setup.recipes["T"],
                    "scale": int(w.n),
                    "labels": setup.weight_labels(field_of(w)),
                    "directories": plan.weights.pyilc_runs(sky_of(w))
                    or [settings.weights.directory],
                    "prefix": settings.weights.prefix,
                    "suffix": settings.weights.suffix,
                },
                reads=lambda w: plan.pyilc_files(int(w.n)),
            ),
        shell:
            RUN_STEP
