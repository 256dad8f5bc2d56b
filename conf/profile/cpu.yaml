# The compact prior, on as many images as two cores recover in about six hours.
paper_models: false
# For the time estimate only: the compact prior on two cores of a 2 GHz x86 processor.
operations_per_pixel: 105000
seconds_per_megapixel: 2.2
seconds_per_billion_entries: 0.1
datasets:
  cifar10:
    folder: cifar10/test
    blocks:
      - {model: compact}
  # Every method runs on small images with the paper's m / n; SIM methods at 256x256 too.
  ffhq:
    folder: ffhq
    blocks:
      - &faces {model: compact, metrics.fid: true, metrics.fd_dino: true, dataset.limit: 8, dataset.size: 32}
      - {<<: [&large {dataset.size: 256, dataset.limit: 5, only: [sim_dms, sim_dmis, one_call, sim_amp]}, *faces]}
  imagenet:
    folder: imagenet
    # The compact prior needs no labels, so any folder of validation images will do.
    blocks:
      - &unlabelled {model: compact, dataset: folder, dataset.name: imagenet, dataset.rate: 0.0625, dataset.limit: 8, dataset.size: 32}
      - {<<: [*large, *unlabelled]}
# Tables with other sets of images. Each is laid over the first set of the table's data set.
tables:
  # With this prior on these bits, PnP-OneBit does best with a lower last level than its default, and DAPS-N with a shorter step.
  cifar10_one_bit: [{rows: {<<: &pnp {PnP-OneBit: {method.last_level: 0.08}}, "SIM-DMS (paper's grid)": null, "SIM-DMIS (paper's grid)": null}, dataset.limit: 8}, {only: [sim_, one_call]}]
  cifar10_tuned: [{dataset.limit: 20}]
  equal_cost: [{dataset.limit: 6, tuning: {dataset.validation_limit: 8}}]
  ffhq_structured: [{dataset.size: 256, dataset.limit: 4, metrics.fid: false, metrics.fd_dino: false, tuning: {dataset.size: 64, dataset.validation_limit: 3}}]
  constants: &sweep [{dataset.limit: 20}]
  cifar10_constants: *sweep
  sim_dms_ablation: *sweep
  sim_dmis_ablation: *sweep
  ffhq_one_bit: [&tuned {rows: {<<: *pnp, "DAPS-N (probit)": {method.step: 1.1}}}, &all_faces {<<: *large, dataset.limit: 100}]
  ffhq_fid: [*tuned, {<<: *all_faces, rows: {"SIM-DMS, NFE={}": {method.nfe: [50]}, "SIM-DMIS, NFE={}": {method.nfe: [150]}}}]
  ffhq_grid: [{<<: *large, dataset.limit: 10, metrics.fid: false, metrics.fd_dino: false}]
  ffhq_cubic: [{}, *all_faces]
  imagenet_one_bit: [*tuned, &all_imagenet {<<: *large, dataset.limit: 40}]
  imagenet_cubic: [{}, *all_imagenet]
  ffhq_pnp_one_bit: [{metrics.fid: false, metrics.fd_dino: false}]
  imagenet_pnp_one_bit: [{}]
